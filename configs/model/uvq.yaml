name: uvq
