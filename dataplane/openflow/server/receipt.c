#include "openflow/server/receipt.h"

#include "lib/memory.h"

struct receipt {
    struct channel_job job;
    struct store_waiter waiter;
    struct channel *channel;
    bool is_stored;
    size_t reply_size;
    uint8_t messages[]; /* the reply, and then the request */
};

static void on_outcome(struct store_waiter *waiter, bool is_stored)
{
    struct receipt *receipt = CONTAINER_OF(waiter, struct receipt, waiter);

    receipt->is_stored = is_stored;
    channel_wake_job(receipt->channel);
}

static bool step(struct channel_job *job)
{
    struct receipt *receipt = CONTAINER_OF(job, struct receipt, job);

    if (receipt->is_stored)
        channel_send(receipt->channel, receipt->messages, receipt->reply_size);
    else
        channel_refuse(receipt->channel, receipt->messages + receipt->reply_size,
                       REFUSED_REQUEST_IN_FORCE_BUT_UNSTORED);
    return true;
}

static void destroy(struct channel_job *job)
{
    struct receipt *receipt = CONTAINER_OF(job, struct receipt, job);

    if (job->is_asleep)
        LIST_REMOVE(&receipt->waiter, siblings);
    free(receipt);
}

enum openflow_error receipt_send(struct request *request)
{
    struct store_hooks *hooks = request->tables->store_hooks;
    const struct writer *reply = &request->state->reply;
    size_t request_size = load_be16(request->message + 2);
    struct receipt *receipt;

    if (!hooks)
        return request_send_reply(request);
    receipt = memory_zeroed(sizeof *receipt + reply->size + request_size);
    *receipt = (struct receipt){
        {step, destroy, .is_asleep = true}, {on_outcome}, request->connection->channel, false, reply->size};
    memcpy(receipt->messages, reply->bytes, reply->size);
    memcpy(receipt->messages + reply->size, request->message, request_size);
    if (!hooks->await(hooks, &receipt->waiter)) {
        free(receipt);
        return request_send_reply(request);
    }
    channel_start_job(receipt->channel, &receipt->job);
    return ACCEPTED;
}
