"""The global controller of a feeder: it plans on delayed data, and gives each site an order."""
