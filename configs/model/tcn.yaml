name: tcn
