"""PSS/E RAW files, and the GO Competition's costs and participation beside them."""
