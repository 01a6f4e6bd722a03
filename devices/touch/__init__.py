"""The 3D Systems (Geomagic) Touch arm."""
