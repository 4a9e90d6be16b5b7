"""An estimator and a scheme for gr-mimoblind."""
