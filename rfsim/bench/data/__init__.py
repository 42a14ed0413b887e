"""Settings and measurements, as files hold them and as a bench gives them."""
