#!/bin/sh
# Draws the manual's pictures of episodes, and its suite. Run it from the repository's root.
set -e
to=docs/images
tilemcast render --out $to/frame.png --viewers 3 --seed 4
tilemcast render --out $to/stadium.png --task budget --scenario stadium --policy constant --step 3
tilemcast render --out $to/multi_quality.png --task multi_quality --viewers 16 --policy two_levels --seed 6
tilemcast render --out $to/delayed.png --task delayed --policy trusting --step 41
tilemcast benchmark --suite beyond --policy pretrained --policy generalist --out results/suite
tilemcast plot results/suite --out $to/suite.png
