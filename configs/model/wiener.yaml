name: wiener
