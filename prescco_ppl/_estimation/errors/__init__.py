"""Standard errors, from each row's influence on the estimates."""
