#!/bin/sh
# Makes the clip that ships in applications/vod/media: a test pattern and a tone, from ffmpeg's own generators.
exec ffmpeg -v error -y -f lavfi -i testsrc2=s=480x270:r=25 -f lavfi -i sine=440:r=44100 -t 5 \
  -c:v libx264 -preset veryslow -crf 32 -g 25 -pix_fmt yuv420p -bsf:v filter_units=remove_types=6 \
  -af volume=0.3 -c:a aac -b:a 32k -fflags +bitexact -flags +bitexact \
  "$(dirname "$0")/../applications/vod/media/sample.flv"
