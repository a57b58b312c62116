# Fuses every scenes/NAME/hs.tif with its ms.tif into fused/NAME.tif.
#     make -f archive.mk -j 4 -k
# hsmsfuse renames a finished cube into place, so a run that fails or is killed leaves no target that looks new.

HSMSFUSE ?= hsmsfuse
CONFIG ?=
# make's -j fills the cores, and each job gets its own memory budget.
FLAGS ?= --quiet --workers 1 --memory 2G

SCENES := $(patsubst scenes/%/hs.tif,%,$(wildcard scenes/*/hs.tif))

.PHONY: all
all: $(SCENES:%=fused/%.tif)

fused/%.tif: scenes/%/hs.tif scenes/%/ms.tif $(CONFIG)
	$(HSMSFUSE) fuse scenes/$*/hs.tif scenes/$*/ms.tif -o $@ $(if $(CONFIG),-c $(CONFIG)) --depfile fused/$*.d $(FLAGS)

# Each run lists the files that it read: headers, masks, SRF tables, the sources of a VRT.
-include $(wildcard fused/*.d)
