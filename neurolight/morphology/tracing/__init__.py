"""The steps that the tracers are made of."""
