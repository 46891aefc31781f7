"""The crop-area procedure of the National Agricultural Statistics Service (Bellow and Ozga)."""
