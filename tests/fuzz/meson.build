# libFuzzer targets, built with -Dfuzz=true.
