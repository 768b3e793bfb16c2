"""The Processing provider. Private: scripts use the algorithms through their ids."""
