"""The simulator and the trainer that make the judge's weights. The product never imports this."""
