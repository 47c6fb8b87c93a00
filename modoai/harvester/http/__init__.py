"""HTTP for the harvester. No other part of the harvester uses the network."""
