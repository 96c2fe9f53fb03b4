"""The mathematics and the written forms behind `Curve`."""
