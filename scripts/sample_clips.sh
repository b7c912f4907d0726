#!/bin/sh
# Makes the clips that ship with the project: test patterns and tones, from ffmpeg's own generators.
set -eu
cd "$(dirname "$0")/.."

# clip PATTERN HERTZ SECONDS FILE
clip() {
  mkdir -p "$(dirname "$4")"
  ffmpeg -v error -y -f lavfi -i "$1=s=480x270:r=25" -f lavfi -i "sine=$2:r=44100" -t "$3" \
    -c:v libx264 -preset veryslow -crf 32 -g 25 -pix_fmt yuv420p -bsf:v filter_units=remove_types=6 \
    -af volume=0.3 -c:a aac -b:a 32k -fflags +bitexact -flags +bitexact "$4"
}

clip testsrc2 440 5 applications/vod/media/sample.flv
clip smptebars 440 2 samples/Streams/streams/_definst_/bars.flv
clip testsrc 660 3 samples/Streams/streams/_definst_/counter.flv
clip testsrc 660 3 samples/StreamLength/streams/_definst_/counter.flv
clip smptebars 0 2 samples/restream/streams/_definst_/slate.flv
