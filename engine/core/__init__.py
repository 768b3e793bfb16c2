"""What every layer needs: array types, grids, band roles, the stretch, devices, threads and feedback to the user."""
