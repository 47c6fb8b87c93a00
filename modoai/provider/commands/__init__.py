"""The work behind `modoai audit` and `modoai scan`."""
