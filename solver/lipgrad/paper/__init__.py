"""The method of Kvasov and Sergeyev, a file for each part of their paper."""
