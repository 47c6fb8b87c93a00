"""HTTP for the harvester. No other part of it touches the network."""
