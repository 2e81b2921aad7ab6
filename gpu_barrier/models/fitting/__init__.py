"""This package fits a local vol, or Heston's parameters, to the implied vols of one asset's quotes."""
