"""Labels that are times: their spellings, their order and the grid that they lie on."""
