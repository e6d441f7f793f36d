"""The antenna's velocity and steps, from Doppler and time-differenced carrier phase."""
