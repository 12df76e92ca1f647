/* The state file's frame: a header, and blocks of records that count whole or not at all. docs/state.md has
 * the layout. Every later release must read what any earlier one wrote. No I/O. */
#pragma once

#include <knit/reader.h>

#include "lib/error.h"

#define STATE_HEADER_SIZE 24
#define STATE_BLOCK_HEADER_SIZE 16
#define STATE_ID_RECORD_SIZE 5 /* of one that deletes a group or a meter */
#define STATE_EMPTY_GROUP_SIZE 8

/* Each format adds to the one before, so a file has the first that can hold all its records. */
enum state_format {
    STATE_FORMAT_1 = 1,
    STATE_FORMAT_2, /* extension fields and actions, bucket IDs and selection methods */
    STATE_LATEST_FORMAT = STATE_FORMAT_2,
};

enum state_record {
    STATE_FLOW = 1,
    STATE_FLOW_GONE,
    STATE_GROUP,
    STATE_GROUP_GONE,
    STATE_METER,
    STATE_METER_GONE,
    STATE_CONFIGURATION,
    STATE_GROUP_2, /* with bucket IDs and a selection; it is decoded as a STATE_GROUP */
};

/* `vouched` is the size of the file's part that is known to have been written whole. */
void state_format_write_header(uint8_t header[STATE_HEADER_SIZE], enum state_format format, uint64_t vouched);
enum state_format state_format_of_file(const uint8_t header[STATE_HEADER_SIZE]);

struct state_block {
    uint64_t size; /* of its records */
    uint32_t checksum;
};

/* Adds records to a block's size and checksum, which start at zero. */
void state_format_extend_block(struct state_block *block, const uint8_t *records, size_t size);
void state_format_write_block_header(uint8_t header[STATE_BLOCK_HEADER_SIZE], struct state_block block);

/* False if it is damaged. */
bool state_format_read_block_header(const uint8_t header[STATE_BLOCK_HEADER_SIZE], struct state_block *block);

/* `sound` gets the size without a torn end. Any other fault is an error. */
bool state_format_check(const uint8_t *file, size_t size, size_t *sound, struct error *error);

/* The records of the next block, in what follows the header of a sound file. */
struct reader state_format_next_block(struct reader *blocks);
