"""The estimates behind the everyday control charts: sigma, run rules, capability, and their assumptions."""
