#include "knitctl/manual.h"

#include <limits.h>
#include <string.h>

#include "knitctl/capture.h"
#include "knitctl/change_key.h"
#include "knitctl/doctor/doctor.h"
#include "knitctl/faults.h"
#include "knitctl/monitoring.h"
#include "knitctl/requests.h"
#include "knitctl/top.h"
#include "knitctl/topology.h"
#include "lib/control_socket.h"

#define ABOUT_FILES                                                                                       \
    "FILE has one to a line, and - stands for standard input. Either all of it is applied, in one step, " \
    "or\n"                                                                                                \
    "none. It may be UTF-8 or UTF-16, with comments after #, or the output of a dump.\n\n"

/* clang-format off */
static const struct manual_entry entries[] = {
    {"show", "", "the switch, its ports, controllers and tables",
     "  knitctl show\n  knitctl --json show\n", requests_show, 0, 0, 0, .is_for_all = true},
    {"counters", "", "the counters of ports, tables and the cache, and the drops",
     "  knitctl counters\n", requests_show, 0, 0, 0},
    {"top", "[--interval MS] [--count N]", "rates of ports, tables and drops, as they change",
     "  knitctl top\n  knitctl --json top --interval 5000 --count 1\n",
     top_run, OPTION_INTERVAL | OPTION_COUNT, 0, 0, .is_endless = true},
    {"trace", "FIELDS [HEX]", "explain what would happen to a packet",
     "Nothing is sent or counted. Fields that are left out are zero.\n\n"
     "  knitctl trace in_port=1,tcp,nw_dst=192.0.2.2,tp_dst=80\n"
     "  knitctl trace in_port=eth1 020000000002020000000001080045...\n", requests_trace, 0, 1, 2},
    {"capture", "[PORT]... [--write FILE]", "copy the frames of ports, or of all, to a pcap file",
     "It runs until Ctrl-C, or for --count N frames. --filter takes tcpdump's expressions, and --direction\n"
     "in or out. Without --write the file goes to standard output.\n\n"
     "  knitctl capture 1 2 --write web.pcap --filter 'tcp port 80' --count 100\n"
     "  knitctl capture eth1 | wireshark -k -i -\n",
     capture_run, OPTION_WRITE | OPTION_COUNT | OPTION_FILTER | OPTION_DIRECTION, 0, UINT_MAX, .is_endless = true},
    {"offload", "", "what XDP or the NICs have taken on, port by port",
     "dump-flows says of each flow whether it is offloaded, or why not.\n\n  knitctl offload\n",
     requests_show, 0, 0, 0},
    {"agents", "", "the node's place in the tree, its neighbours, BFD and counters",
     "For knitd, knit-agent and knit-root.\n\n  knitctl agents\n", requests_show, 0, 0, 0, .is_for_all = true},
    {"topology", "[--format FORMAT]", "a root's map, as a table, json, dot or graphml",
     "For knit-root. The JSON is NetworkX's node-link form.\n\n"
     "  knitctl topology\n  knitctl topology --format dot | dot -Tsvg > map.svg\n",
     topology_run, OPTION_FORMAT, 0, 0, .is_for_root = true},
    {"events", "[--count N]", "changes of a root's map, as they happen",
     "For knit-root. It runs until Ctrl-C, or for N changes.\n\n"
     "  knitctl events\n  knitctl --json events --count 1\n",
     topology_follow, OPTION_COUNT, 0, 0, .is_for_root = true, .is_endless = true},
    {"log", "[--follow] [--count N]", "the latest lines of the log",
     "For knitd, knit-agent and knit-root. --count N shows only the last N lines. --follow goes on until Ctrl-C,\n"
     "and with --count N it shows only the next N lines.\n\n"
     "  knitctl log --count 20\n  knitctl --node Denver log --follow\n",
     monitoring_log, OPTION_FOLLOW | OPTION_COUNT, 0, 0, .is_for_all = true},
    {"metrics", "", "the daemon's metrics, in Prometheus's text format",
     "For knitd, knit-agent and knit-root, with or without their option for serving them.\n\n"
     "  knitctl metrics\n  knitctl --json --node all metrics\n", monitoring_metrics, 0, 0, 0, .is_for_all = true},
    {"faults", "", "what is down, unreachable or missing, and since when",
     "For knit-root. A node that is down has failed; one that is unreachable is only cut off.\n\n"
     "  knitctl faults\n", faults_run, 0, 0, 0, .is_for_root = true},
    {"history", "[--count N]", "the losses and returns of nodes and links",
     "For knit-root. The oldest comes first. --count gives only the last N.\n\n"
     "  knitctl history --count 20\n", faults_history, OPTION_COUNT, 0, 0, .is_for_root = true},
    {"forget", "NODE [PORT]", "forget a node or link that was removed on purpose",
     "For knit-root. NODE is an ID, a name, a decimal number or a datapath ID. Without PORT it forgets an\n"
     "absent node and its links. With PORT it forgets the lost link on that port.\n\n"
     "  knitctl forget Denver\n  knitctl forget Seattle 2\n", requests_change, 0, 1, 2, .is_for_root = true},
    {"inventory", "[--format FORMAT]", "every device that a root knows, as a table, json or csv",
     "For knit-root. The CSV can be given to knit-root --expect.\n\n"
     "  knitctl inventory\n  knitctl inventory --format csv > devices.csv\n", faults_inventory, OPTION_FORMAT, 0, 0, .is_for_root = true},
    {"reload", "", "read the configuration file again, as on SIGHUP",
     "For knitd, knit-agent and knit-root. If it fails, the old settings stay.\n\n  knitctl reload\n",
     requests_change, 0, 0, 0, .is_for_all = true},
    {"drain", "PORT", "move control paths and groups off a link, before maintenance",
     "It returns once the link can be cut without loss. The link stays drained, also while it is down, until\n"
     "undrain or a restart.\n\n  knitctl drain eth1\n  knitctl --node Denver drain 2\n", requests_show, 0, 1, 1, .is_for_all = true},
    {"undrain", "PORT", "put a drained link back into use",
     "  knitctl undrain eth1\n", requests_change, 0, 1, 1, .is_for_all = true},
    {"change-key", "OLD-FILE NEW-FILE", "give a running node a new key for eTDP",
     "The new key travels encrypted under the old one, and replaces the node's --key-file. No connection is lost,\n"
     "whatever the order of the nodes. A node that has the new key already is left as it is.\n\n"
     "  knitctl --node all change-key old.key new.key\n", requests_change, 0, 2, 2, .prepare = change_key_prepare, .is_for_all = true},
    {"doctor", "[PORT]... [--cores LIST]", "check that this machine is fit for a switch, and say how to mend it",
     "It checks hugepages, the IOMMU, drivers, cores and the caller's permissions. It needs no daemon, and\n"
     "changes nothing. A PORT is a PCI address, or written as for knitd. --config FILE takes the ports and\n"
     "cores from knitd's file. --root DIR examines the sys, proc and dev in DIR. It exits with 1 if there is\n"
     "a fault, or with --strict any advice.\n\n"
     "  knitctl doctor\n  knitctl doctor 0000:03:00.0 0000:03:00.1 --cores 2-3\n"
     "  knitctl --json doctor --config /etc/knit/knitd.conf\n",
     doctor_run, OPTION_CONFIG | OPTION_CORES | OPTION_ROOT | OPTION_STRICT, 0, UINT_MAX},
    {"add-port", "[N=]SPEC", "add IFACE, tap:NAME, xdp:IFACE, dpdk:DEVARGS or vhost:PATH as a port",
     "  knitctl add-port eth3\n  knitctl add-port 7=tap:vm7\n", requests_show, 0, 1, 1},
    {"del-port", "PORT", "remove a port, by its number or name",
     "Flows that name it stay.\n\n  knitctl del-port 7\n", requests_change, 0, 1, 1},
    {"devices", "", "each port's driver, MTU and offloads, and where it does less than was asked",
     "  knitctl devices\n", requests_show, 0, 0, 0},
    {"workers", "", "each worker's load, and its receive queues",
     "The figures are for the last second, or with one worker for the time since you last asked.\n\n"
     "  knitctl workers\n", requests_show, 0, 0, 0},
    {"pin-rxq", "PORT QUEUE WORKER", "move a receive queue to a worker, and keep it there",
     "The frames of each flow stay in order.\n\n  knitctl pin-rxq 1 0 3\n", requests_change, 0, 3, 3},
    {"unpin-rxq", "PORT QUEUE", "let the switch move a receive queue again",
     "  knitctl unpin-rxq 1 0\n", requests_change, 0, 2, 2},
    {"rebalance", "", "spread the receive queues over the workers by their load",
     "Pinned queues stay. The frames of each flow stay in order.\n\n  knitctl rebalance\n", requests_show, 0, 0, 0},
    {"set-queue", "PORT[:ID],RATES", "shape a port, or add or change one of its queues",
     "Rates are bits per second. A minimum counts when the port is at its own limit.\n\n"
     "  knitctl set-queue 2,max=100M\n  knitctl set-queue 2:1,min=10M,max=50M\n", requests_change, 0, 1, 1},
    {"del-queue", "PORT[:ID]", "remove a queue, or all of a port's shaping",
     "  knitctl del-queue 2:1\n", requests_change, 0, 1, 1},
    {"dump-queues", "", "the queues, with their rates and counters",
     "  knitctl dump-queues\n", requests_show, 0, 0, 0},
    {"add-flow", "FLOW", "add a flow, written as for ovs-ofctl",
     "  knitctl add-flow 'priority=10,ip,nw_dst=192.0.2.0/24 actions=dec_ttl,output:2'\n",
     requests_change, 0, 1, 1},
    {"add-flows", "FILE", "add the flows in a file",
     ABOUT_FILES "A line may start with add, modify, modify_strict, delete or delete_strict.\n\n"
     "  knitctl add-flows routes.flows\n", requests_change, 0, 1, 1, .prepare = requests_load},
    {"mod-flows", "[--strict] FLOW", "change the actions of the flows that match",
     "  knitctl mod-flows 'table=1,ip actions=output:3'\n", requests_change, OPTION_STRICT, 1, 1},
    {"del-flows", "[--strict] [MATCH]", "delete the flows that match, or all",
     "--strict deletes only the flow with just that match and priority.\n\n"
     "  knitctl del-flows table=1,tcp\n  knitctl del-flows --strict priority=10,ip\n",
     requests_change, OPTION_STRICT, 0, 1},
    {"dump-flows", "[--no-stats] [MATCH]", "list flows",
     "  knitctl dump-flows table=0,out_port=2\n  knitctl dump-flows --no-stats > saved.flows\n",
     requests_dump, OPTION_STRICT | OPTION_NO_STATS, 0, 1},
    {"add-group", "GROUP", "add a group, written as for ovs-ofctl",
     "  knitctl add-group group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3\n",
     requests_change, 0, 1, 1},
    {"add-groups", "FILE", "add the groups in a file",
     ABOUT_FILES "A line may start with add, modify, add_or_mod, delete, insert_bucket or remove_bucket.\n\n"
     "  knitctl add-groups uplinks.groups\n", requests_change, 0, 1, 1, .prepare = requests_load},
    {"mod-group", "[--may-create] GROUP", "replace a group's type and buckets",
     "--may-create adds the group if it does not exist.\n\n"
     "  knitctl mod-group group_id=1,type=select,bucket=weight:2,output:2,bucket=output:3\n",
     requests_change, OPTION_MAY_CREATE, 1, 1},
    {"insert-buckets", "BUCKETS", "add buckets to a group, and keep those that it has",
     "command_bucket_id is first, last, or the ID of the bucket that they are to follow.\n\n"
     "  knitctl insert-buckets group_id=1,command_bucket_id=last,bucket=bucket_id:7,output:4\n",
     requests_change, 0, 1, 1},
    {"remove-buckets", "BUCKET", "remove one bucket from a group, or all",
     "command_bucket_id is first, last, all, or a bucket's ID.\n\n"
     "  knitctl remove-buckets group_id=1,command_bucket_id=7\n", requests_change, 0, 1, 1},
    {"del-groups", "[ID]", "delete a group, or all, and the flows that use them",
     "  knitctl del-groups group_id=1\n", requests_change, 0, 0, 1},
    {"dump-groups", "[ID]", "list groups; --json adds their counters",
     "  knitctl dump-groups\n", requests_dump, 0, 0, 1},
    {"add-meter", "METER", "add a meter, written as for ovs-ofctl",
     "  knitctl add-meter meter=1,kbps,bands=type=drop,rate=10000\n"
     "  knitctl add-meter meter=controller,pktps,bands=type=drop,rate=1000\n", requests_change, 0, 1, 1},
    {"add-meters", "FILE", "add the meters in a file",
     ABOUT_FILES "  knitctl add-meters tenants.meters\n", requests_change, 0, 1, 1, .prepare = requests_load},
    {"mod-meter", "METER", "replace a meter's bands",
     "  knitctl mod-meter meter=1,kbps,burst,bands=type=dscp_remark,rate=5000,burst_size=500,prec_level=1\n",
     requests_change, 0, 1, 1},
    {"del-meters", "[ID]", "delete a meter, or all that flows can use, and those flows",
     "  knitctl del-meters meter=1\n", requests_change, 0, 0, 1},
    {"dump-meters", "[ID]", "list meters; --json adds their counters",
     "  knitctl dump-meters\n", requests_dump, 0, 0, 1},
    {"reset-generation", "", "forget the generation ID, for a change of controller",
     "The next master or slave request is then accepted whatever its ID.\n\n  knitctl reset-generation\n",
     requests_change, 0, 0, 0},
    {"reset-tables", "", "forget the table features that a controller has written",
     "All 254 tables exist again, at their full size. Flows stay.\n\n  knitctl reset-tables\n",
     requests_change, 0, 0, 0},
};
/* clang-format on */

const struct manual_entry *manual_find(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(entries); i++) {
        if (strcmp(entries[i].name, name) == 0)
            return &entries[i];
    }
    return NULL;
}

void manual_print_overview(void)
{
    puts("Usage: knitctl [--ctl PATH] [--node NODE] [--json] COMMAND\n"
         "Inspects and changes a running Knit daemon.\n\n"
         "Commands:");
    for (const struct manual_entry *entry = entries; entry < entries + ARRAY_SIZE(entries); entry++)
        printf("  %s %-*s %s\n", entry->name, 32 - (int)strlen(entry->name), entry->arguments,
               entry->summary);
    printf("  %-33s %s\n", "help [COMMAND]", "show this text, or more about a command");
    puts("\nOptions:\n"
         "  --ctl PATH  the daemon's socket (default: the only one in " CONTROL_SOCKET_DIRECTORY ")\n"
         "  --node NODE at a root: run the command on the node with that ID or name, or on all\n"
         "  --json      print JSON for programs\n"
         "  --help      show this text\n"
         "  --version   show the version\n\n"
         "Examples:\n"
         "  knitctl add-flow in_port=1,actions=output:2\n"
         "  knitctl trace in_port=1,udp,tp_dst=53\n"
         "  knitctl --node Denver counters\n"
         "  knitctl help capture");
}

void manual_print_entry(const struct manual_entry *entry)
{
    printf("Usage: knitctl %s %s\n  %s\n\n%s", entry->name, entry->arguments, entry->summary, entry->details);
}
