#include "state/state_format.h"

#include <inttypes.h>
#include <string.h>
#include <zlib.h>

static const uint8_t magic[8] = {'K', 'N', 'I', 'T', 'S', 'T', 'A', 'T'};

/* Both kinds of header end with a checksum of their other bytes. */
static void seal(uint8_t *header, size_t size)
{
    store_be32(header + size - 4, crc32_z(0, header, size - 4));
}

static bool is_sealed(const uint8_t *header, size_t size)
{
    return load_be32(header + size - 4) == crc32_z(0, header, size - 4);
}

void state_format_write_header(uint8_t header[STATE_HEADER_SIZE], enum state_format format, uint64_t vouched)
{
    memcpy(header, magic, sizeof magic);
    store_be32(header + 8, format);
    store_be64(header + 12, vouched);
    seal(header, STATE_HEADER_SIZE);
}

enum state_format state_format_of_file(const uint8_t header[STATE_HEADER_SIZE])
{
    return load_be32(header + 8);
}

void state_format_extend_block(struct state_block *block, const uint8_t *records, size_t size)
{
    if (size > 0)
        block->checksum = crc32_z(block->checksum, records, size);
    block->size += size;
}

void state_format_write_block_header(uint8_t header[STATE_BLOCK_HEADER_SIZE], struct state_block block)
{
    store_be64(header, block.size);
    store_be32(header + 8, block.checksum);
    seal(header, STATE_BLOCK_HEADER_SIZE);
}

bool state_format_read_block_header(const uint8_t header[STATE_BLOCK_HEADER_SIZE], struct state_block *block)
{
    *block = (struct state_block){load_be64(header), load_be32(header + 8)};
    return is_sealed(header, STATE_BLOCK_HEADER_SIZE);
}

static bool is_sound_block(const uint8_t *start, size_t left)
{
    struct state_block block;

    return left >= STATE_BLOCK_HEADER_SIZE && state_format_read_block_header(start, &block) &&
           block.size <= left - STATE_BLOCK_HEADER_SIZE &&
           block.checksum == crc32_z(0, start + STATE_BLOCK_HEADER_SIZE, block.size);
}

bool state_format_check(const uint8_t *file, size_t size, size_t *sound, struct error *error)
{
    uint64_t vouched;

    if (size < STATE_HEADER_SIZE || memcmp(file, magic, sizeof magic) != 0)
        return ERROR_SET(error, "it is damaged, or no state file of Knit's");
    if (!is_sealed(file, STATE_HEADER_SIZE))
        return ERROR_SET(error, "its header is damaged");
    if (state_format_of_file(file) < STATE_FORMAT_1 || state_format_of_file(file) > STATE_LATEST_FORMAT)
        return ERROR_SET(error, "it has format %u, which takes a later release of Knit",
                         state_format_of_file(file));
    vouched = load_be64(file + 12);
    if (size < vouched)
        return ERROR_SET(error, "it is damaged: cut short from %" PRIu64 " bytes to %zu", vouched, size);
    for (*sound = STATE_HEADER_SIZE; is_sound_block(file + *sound, size - *sound);)
        *sound += STATE_BLOCK_HEADER_SIZE + load_be64(file + *sound);
    return *sound >= vouched || ERROR_SET(error, "it is damaged in the block at byte %zu", *sound);
}

struct reader state_format_next_block(struct reader *blocks)
{
    uint64_t size = read_u64(blocks);

    read_bytes(blocks, STATE_BLOCK_HEADER_SIZE - sizeof size);
    return read_part(blocks, size);
}
