"""From the runs to fitted models of every output, for the search and for the forecasts."""
