#include "openflow/server/meter_messages.h"

#include "lib/task.h"
#include "openflow/server/multipart.h"
#include "openflow/server/request_forward.h"
#include "tables/cascade.h"

#define DROP_PRECEDENCES 3

static enum openflow_error read_band(struct reader *reader, struct band_spec *band)
{
    struct reader body;

    if (!read_aligned_tlv(reader, &band->type, &body))
        return REFUSED_REQUEST_BAD_LENGTH;
    if (band->type != BAND_DROP && band->type != BAND_DSCP_REMARK)
        return REFUSED_METER_BAD_BAND;
    band->rate = read_u32(&body);
    band->burst = read_u32(&body);
    band->precedence_step = read_u8(&body);
    read_bytes(&body, 3);
    if (band->type == BAND_DROP)
        band->precedence_step = 0; /* it is padding there */
    return reader_is_finished(&body) ? ACCEPTED : REFUSED_REQUEST_BAD_LENGTH;
}

static enum openflow_error change_meters(struct request *request)
{
    struct reader *body = &request->body;
    uint16_t command = read_u16(body);
    struct meter_spec spec = {.flags = read_u16(body)};

    spec.id = read_u32(body);
    if (command > OFPMC_DELETE)
        return REFUSED_METER_BAD_COMMAND;
    if (command == OFPMC_DELETE)
        return cascade_delete_meter(request->tables, spec.id);
    while (body->left > 0) {
        if (spec.n_bands == MAX_BANDS)
            return REFUSED_METER_OUT_OF_BANDS;
        RETURN_IF_REFUSED(read_band(body, &spec.bands[spec.n_bands++]));
    }
    return command == OFPMC_ADD ? meter_table_add(&request->tables->meters, &spec)
                                : meter_table_modify(&request->tables->meters, &spec);
}

enum openflow_error meter_messages_serve_mod(struct request *request)
{
    static const struct forwarded_type type = {OFPT_METER_MOD, OFPRFR_METER_MOD, change_meters};

    return request_forward_serve(request, &type);
}

static void write_statistics(struct writer *writer, const struct meter_table *meters,
                             const struct meter *meter)
{
    size_t start = writer->size;

    write_u32(writer, meter->id);
    write_zeros(writer, 8);
    write_u32(writer, meter->n_flows);
    multipart_write_total(writer, meter_total(meters, meter));
    write_duration(writer, meter->created_ns);
    for (unsigned i = 0; i < meter->latest->spec.n_bands; i++)
        multipart_write_total(writer, meter_band_total(meters, meter, i));
    store_be16(writer->bytes + start + sizeof meter->id, writer->size - start);
}

static void write_config(struct writer *writer, const struct meter_table *meters, const struct meter *meter)
{
    const struct meter_spec *spec = &meter->latest->spec;
    size_t start = writer->size;

    write_u16(writer, 0);
    write_u16(writer, spec->flags);
    write_u32(writer, spec->id);
    for (const struct band_spec *band = spec->bands; band < spec->bands + spec->n_bands; band++) {
        size_t band_start = write_tlv_start(writer, band->type);

        write_u32(writer, band->rate);
        write_u32(writer, band->burst);
        write_u8(writer, band->precedence_step);
        write_zeros(writer, 3);
        write_tlv_end(writer, band_start);
    }
    store_be16(writer->bytes + start, writer->size - start);
}

static enum openflow_error list_meters(struct request *request, enum ofp_multipart_type type,
                                       void (*write_item)(struct writer *writer,
                                                          const struct meter_table *meters,
                                                          const struct meter *meter))
{
    const struct meter_table *meters = &request->tables->meters;
    uint32_t id = read_u32(&request->body);
    const struct meter *meter =
        id == METER_ID_ALL ? TAILQ_FIRST(&meters->in_order) : meter_table_find(meters, id);
    struct multipart_reply reply;

    multipart_start(&reply, request, type);
    for (; meter; meter = id == METER_ID_ALL ? TAILQ_NEXT(meter, siblings) : NULL) {
        write_item(&reply.writer, meters, meter);
        multipart_end_item(&reply);
        task_yield();
    }
    return multipart_finish(&reply);
}

enum openflow_error meter_messages_serve_statistics(struct request *request)
{
    return list_meters(request, OFPMP_METER, write_statistics);
}

enum openflow_error meter_messages_serve_config(struct request *request)
{
    return list_meters(request, OFPMP_METER_CONFIG, write_config);
}

enum openflow_error meter_messages_serve_features(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_METER_FEATURES);

    write_u32(writer, MAX_METERS);
    write_u32(writer, 1U << BAND_DROP | 1U << BAND_DSCP_REMARK);
    write_u32(writer, METER_FLAGS);
    write_u8(writer, MAX_BANDS);
    write_u8(writer, DROP_PRECEDENCES);
    write_zeros(writer, 2);
    /* Open vSwitch's tools, which come through listeners, refuse what OpenFlow 1.5 adds. Controllers need it.
     */
    if (request->version >= OFP_VERSION_1_5 && !request->connection->target->passive) {
        write_u32(writer, OFPMFF_ANY_POSITION | OFPMFF_MULTI_LIST);
        write_zeros(writer, 4);
    }
    return multipart_finish(&reply);
}
