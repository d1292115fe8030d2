"""What `import smilecraft` gives: frames and Python values in and out of the requests that the routes take."""
