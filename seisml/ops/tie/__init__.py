"""How images of one earth differ, with one estimator for each kind of difference.

An image is the earth, moved a little, through a wavelet, times a gain, plus noise. Every estimator
takes any number of images, uses only the samples that two of them share, and returns a correction
only as far as that exceeds its own error.

- `overlaps`: what a sample of two images says of them, at each time and frequency.
- `bulk`: one delay and one phase for each image, and so its polarity.
- `gains`: a smooth gain with time.
- `wavelets`: a filter at each frequency.
- `moves`: the lateral part of the position, which `displacement` removes. `ops.shift_estimation`
  has the vertical part.
- `corrections`: the phases, filters and gains together, as they are applied.
- `comparison`: what is left after those, and the signal's share at each frequency.
- `reflectors`: the signal's amplitude, where correlations alone cannot tell it from the noise's.
- `shared_noise`: how the images' noise correlates.
"""
