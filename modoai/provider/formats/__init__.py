"""The metadata formats in which a resource is offered, one module each."""
