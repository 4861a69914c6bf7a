"""Walker 2012: how the risk of death rises with the load of microfilariae."""
