"""CLASSY (Lennington and Rassbach 1978): maximum likelihood with adaptive splits and joins."""
