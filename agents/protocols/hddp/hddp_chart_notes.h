/* Puts on a chart what the notes of a reply say. */
#pragma once

#include "protocols/hddp/hddp_chart.h"

/* Notes about a node that is not on the chart are skipped. Returns how many items there was no room for. */
unsigned hddp_chart_notes_read(struct hddp_chart *chart, const struct hddp_frame *reply, uint64_t now);
