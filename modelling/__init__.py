"""From a plant to a linear model of it. Internal."""
