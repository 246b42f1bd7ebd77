#!/bin/sh
# Draws the manual's pictures, but for the leaderboard's. `make pictures` runs it.
set -e
to=docs/images
tilemcast render --out $to/learned.gif --policy "Learned agent=pretrained" --viewers 3 --seed 4 --frames 20 --fps 3
tilemcast render --out $to/frame.png --viewers 3 --seed 4
tilemcast render --out $to/energy.png --policy pretrained --seed 1
tilemcast render --out $to/quality.png --task quality --policy pretrained --seed 2 --step 12
tilemcast render --out $to/stadium.png --task budget --scenario stadium --policy constant --step 3
tilemcast render --out $to/multi_quality.png --task multi_quality --viewers 16 --policy two_levels --seed 6
tilemcast render --out $to/delayed.png --task delayed --policy trusting --step 41
tilemcast benchmark --policy pretrained --vary viewers=2,4,8,16 --out results/viewers
tilemcast plot results/viewers --y ratio --out $to/curve.png \
  --row "equal_per_tile=Equal time" --row "first_order=First order" --row pretrained=Proposed
tilemcast benchmark --suite beyond --policy pretrained --policy generalist --out results/suite
tilemcast plot results/suite --out $to/suite.png
tilemcast reproduce --out results/paper
cp results/paper/figure_2a.png results/paper/figure_2b.png $to
python benchmarks/run_quickstart.py
