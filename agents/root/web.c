#include "root/web.h"

#include <string.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/web_server.h"
#include "page_files.h"
#include "root/web_events.h"

#define D3_PATH "/usr/share/javascript/d3/d3.min.js"
#define MAX_D3_SIZE ((size_t)4 << 20)
#define SCRIPT "text/javascript; charset=utf-8"

struct web {
    struct web_server *server;
    struct web_events events;
    char *d3;
};

static const struct file {
    const char *path;
    const char *type;
    const unsigned char *bytes;
    size_t size;
} files[] = {
#define FILE_ROW(path, type, bytes)      \
    {                                    \
        path, type, bytes, sizeof(bytes) \
    }
    FILE_ROW("/", "text/html; charset=utf-8", page_index_html),
    FILE_ROW("/icon.svg", "image/svg+xml", page_icon_svg),
    FILE_ROW("/page.css", "text/css; charset=utf-8", page_page_css),
    FILE_ROW("/camera.js", SCRIPT, page_camera_js),
    FILE_ROW("/details.js", SCRIPT, page_details_js),
    FILE_ROW("/dom.js", SCRIPT, page_dom_js),
    FILE_ROW("/drawing.js", SCRIPT, page_drawing_js),
    FILE_ROW("/feed.js", SCRIPT, page_feed_js),
    FILE_ROW("/keys.js", SCRIPT, page_keys_js),
    FILE_ROW("/kinds.js", SCRIPT, page_kinds_js),
    FILE_ROW("/labels.js", SCRIPT, page_labels_js),
    FILE_ROW("/layout.js", SCRIPT, page_layout_js),
    FILE_ROW("/legend.js", SCRIPT, page_legend_js),
    FILE_ROW("/log.js", SCRIPT, page_log_js),
    FILE_ROW("/looks.js", SCRIPT, page_looks_js),
    FILE_ROW("/main.js", SCRIPT, page_main_js),
    FILE_ROW("/network.js", SCRIPT, page_network_js),
    FILE_ROW("/panels.js", SCRIPT, page_panels_js),
    FILE_ROW("/paths.js", SCRIPT, page_paths_js),
    FILE_ROW("/search.js", SCRIPT, page_search_js),
    FILE_ROW("/stress.js", SCRIPT, page_stress_js),
    FILE_ROW("/words.js", SCRIPT, page_words_js),
};

/* Takes over the JSON. */
static void serve_json(struct evhttp_request *request, json_t *json)
{
    char *text = memory_checked(json_dumps(json, JSON_COMPACT));

    web_server_reply(request, HTTP_OK, "application/json", text, strlen(text));
    free(text);
    json_decref(json);
}

static void serve_events(struct web *web, struct evhttp_request *request)
{
    if (web->events.n_followers == WEB_EVENTS_MAX_FOLLOWERS) {
        web_server_refuse(request, HTTP_SERVUNAVAIL,
                          "too many are reading the events; stop another reader\n");
        return;
    }
    web_server_add_header(request, "Content-Type", "text/event-stream");
    if (web_server_wants_body(request))
        web_events_serve(&web->events, request);
    else
        evhttp_send_reply(request, HTTP_OK, NULL, NULL);
}

static void serve_file(struct evhttp_request *request, const char *path)
{
    for (const struct file *file = files; file < files + ARRAY_SIZE(files); file++) {
        if (strcmp(path, file->path) == 0) {
            web_server_reply(request, HTTP_OK, file->type, file->bytes, file->size);
            return;
        }
    }
    web_server_refuse(
        request, HTTP_NOTFOUND,
        "there is no such page; ask for /, /topology.json, /network.json, /revision.json or /events\n");
}

static void serve(void *context, struct evhttp_request *request, const char *path)
{
    struct web *web = context;
    struct event_publisher *publisher = web->events.publisher;

    if (strcmp(path, "/topology.json") == 0)
        serve_json(request, event_publisher_topology(publisher));
    else if (strcmp(path, "/network.json") == 0)
        serve_json(request, event_publisher_network(publisher));
    else if (strcmp(path, "/revision.json") == 0)
        serve_json(request, json_pack("{sI}", "revision", (json_int_t)event_publisher_revision(publisher)));
    else if (strcmp(path, "/events") == 0)
        serve_events(web, request);
    else if (strcmp(path, "/d3.js") == 0)
        web_server_reply(request, HTTP_OK, SCRIPT, web->d3, strlen(web->d3));
    else
        serve_file(request, path);
}

static char *read_d3(struct error *error)
{
    struct error cause;
    char *text = text_read_file(D3_PATH, MAX_D3_SIZE, &cause);

    if (!text)
        error_format(error, "--http: the page needs d3 from the package libjs-d3: %s", cause.text);
    return text;
}

struct web *web_open(struct event_base *loop, const struct web_address *address,
                     struct event_publisher *publisher, struct error *error)
{
    static const struct web_service service = {"--http", "the topology", serve};
    struct web *web = memory_zeroed(sizeof *web);

    web->d3 = read_d3(error);
    web->server = web->d3 ? web_server_open(loop, address, &service, web, error) : NULL;
    if (!web->server) {
        free(web->d3);
        free(web);
        return NULL;
    }
    web->events = (struct web_events){.publisher = publisher, .guests = web_server_guests(web->server)};
    LOG_INFO("the topology is at http://%s/", address->text);
    return web;
}

void web_close(struct web *web)
{
    web_server_close(web->server);
    free(web->d3);
    free(web);
}
