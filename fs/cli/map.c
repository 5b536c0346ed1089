/* ucfs map: every device's clusters as an SVG picture. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "text.h"
#include "volume.h"

enum {
    COLUMNS = 64,
    CELL = 12, /* pixels, as the rest are */
    PITCH = CELL + 2,
    MARGIN = 20,
    WIDTH = 2 * MARGIN + COLUMNS * PITCH,
    HEADING = 128,   /* the title and the legend */
    CAPTION = 46,    /* above each device */
    PATH_SHOWN = 90, /* bytes */
};

enum kind {
    KIND_FREE,
    KIND_DATA,
    KIND_JOURNAL,
    KIND_RETIRED,
};

struct cell {
    enum kind kind;
    int fill; /* percent */
    int heat;
};

static const struct {
    const char *name, *colour;
} kinds[] = {
    [KIND_FREE] = {"free", "#f0f0f0"},
    [KIND_DATA] = {"data", "#cfd8e0"},
    [KIND_JOURNAL] = {"journal", "#2a9d6f"},
    [KIND_RETIRED] = {"retired", "#000000"},
};

/* Fixed steps, so that two maps can be compared. */
static const struct {
    int least;
    const char *name, *colour;
} heats[] = {
    {0, "0", "#4575b4"},    {1, "1+", "#f6c744"},   {4, "4+", "#f59331"},
    {16, "16+", "#e8552b"}, {64, "64+", "#bd1a2b"}, {256, "256+", "#6d0a2e"},
};

#define HEATS ((int)(sizeof(heats) / sizeof(*heats)))

static void draw_box(FILE *out, int x, int y, double height, const char *colour)
{
    fprintf(out, "<rect x=\"%d\" y=\"%g\" width=\"%d\" height=\"%g\" fill=\"%s\"/>", x,
            y + CELL - height, CELL, height, colour);
}

/* A cell is filled from the bottom by its share of live data, and coloured by its heat. */
static void draw_cell(FILE *out, int x, int y, struct cell cell)
{
    int step = HEATS - 1;

    draw_box(out, x, y, CELL, kinds[cell.kind].colour);
    if (cell.kind != KIND_DATA)
        return;
    while (step > 0 && cell.heat < heats[step].least)
        step--;
    draw_box(out, x, y, cell.fill < 9 ? 1 : CELL * cell.fill / 100.0, heats[step].colour);
}

static void draw_text(FILE *out, int x, int y, const char *style, const char *text)
{
    fprintf(out, "<text x=\"%d\" y=\"%d\"%s>", x, y, style);
    put_text(out, text, SYNTAX_XML);
    fputs("</text>\n", out);
}

static void draw_key(FILE *out, int column, int y, struct cell cell, const char *meaning)
{
    int x = MARGIN + 130 + column * 80;

    draw_cell(out, x, y - CELL + 1, cell);
    draw_text(out, x + CELL + 6, y, "", meaning);
}

static void draw_legend(FILE *out, int y)
{
    static const char *const fills[] = {"25%", "50%", "75%", "100%"};
    static const enum kind others[] = {KIND_FREE, KIND_JOURNAL, KIND_RETIRED};

    draw_text(out, MARGIN, y, "", "Fill: live data");
    draw_text(out, MARGIN, y + 20, "", "Heat: recent reads");
    draw_text(out, MARGIN, y + 40, "", "Other clusters");
    for (int i = 0; i < 4; i++)
        draw_key(out, i, y, (struct cell){KIND_DATA, 25 * (i + 1), 0}, fills[i]);
    for (int i = 0; i < 3; i++)
        draw_key(out, i, y + 40, (struct cell){.kind = others[i]}, kinds[others[i]].name);
    for (int i = 0; i < HEATS; i++)
        draw_key(out, i, y + 20, (struct cell){KIND_DATA, 100, heats[i].least}, heats[i].name);
}

static int cell_field(const json_t *cell, size_t index, int most)
{
    json_int_t value = json_integer_value(json_array_get(cell, index));

    return value < 0 ? 0 : (int)(value < most ? value : most);
}

static void draw_cells(FILE *out, int y, const json_t *device)
{
    const json_t *cells = json_object_get(device, "cells");

    for (int i = 0; i < (int)json_array_size(cells); i++) {
        const json_t *fields = json_array_get(cells, (size_t)i);
        struct cell cell = {(enum kind)cell_field(fields, 0, KIND_RETIRED),
                            cell_field(fields, 1, 100), cell_field(fields, 2, INT_MAX)};

        fprintf(out, "<g><title>cluster %.0f: %s", i * number_at(device, "clusters_per_cell"),
                kinds[cell.kind].name);
        if (cell.kind == KIND_DATA)
            fprintf(out, ", %d%% full, heat %d", cell.fill, cell.heat);
        fputs("</title>", out);
        draw_cell(out, MARGIN + i % COLUMNS * PITCH, y + i / COLUMNS * PITCH, cell);
        fputs("</g>\n", out);
    }
}

static int device_height(const json_t *device)
{
    int cells = (int)json_array_size(json_object_get(device, "cells"));

    return CAPTION + (cells + COLUMNS - 1) / COLUMNS * PITCH + MARGIN / 2;
}

/* The end of a path says most. */
static const char *shortened(const char *path)
{
    return strlen(path) > PATH_SHOWN ? path + strlen(path) - PATH_SHOWN : path;
}

static void draw_device(FILE *out, int y, const json_t *device, const json_t *counters)
{
    char line[256];

    snprintf(line, sizeof(line), "Device %.0f: %s%s", number_at(device, "index"),
             shortened(device_name(counters)), number_at(device, "online") ? "" : " (offline)");
    draw_text(out, MARGIN, y + 20, " font-weight=\"bold\"", line);
    snprintf(line, sizeof(line), "%s live of %s; %.0f clusters, %.0f to a cell",
             in_bytes(number_at(counters, "live_bytes")).text,
             in_bytes(number_at(counters, "bytes")).text, number_at(device, "clusters"),
             number_at(device, "clusters_per_cell"));
    draw_text(out, MARGIN, y + 37, "", line);
    draw_cells(out, y + CAPTION, device);
}

static void draw_map(FILE *out, const json_t *map, const json_t *stats)
{
    const json_t *devices = json_object_get(map, "devices");
    const char *label = string_at(stats, "label");
    int height = HEADING + MARGIN / 2, y = HEADING;
    char line[512];

    for (size_t i = 0; i < json_array_size(devices); i++)
        height += device_height(json_array_get(devices, i));
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\""
            " viewBox=\"0 0 %d %d\" font-family=\"sans-serif\" font-size=\"12\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n",
            WIDTH, height, WIDTH, height);

    snprintf(line, sizeof(line), "UCFS volume %s", *label ? label : string_at(stats, "uuid"));
    draw_text(out, MARGIN, 32, " font-size=\"18\" font-weight=\"bold\"", line);
    snprintf(line, sizeof(line), "%.0f objects; %s used of %s; clusters of %s",
             number_at(stats, "objects"), in_bytes(number_at(stats, "used_bytes")).text,
             in_bytes(number_at(stats, "capacity_bytes")).text,
             in_bytes(number_at(map, "cluster_size")).text);
    draw_text(out, MARGIN, 51, "", line);
    draw_legend(out, 78);

    for (size_t i = 0; i < json_array_size(devices); i++) {
        const json_t *device = json_array_get(devices, i);

        draw_device(out, y, device, json_array_get(json_object_get(stats, "devices"), i));
        y += device_height(device);
    }
    fputs("</svg>\n", out);
}

static enum status save_map(const char *target, const json_t *map, const json_t *stats)
{
    FILE *out = strcmp(target, "-") ? fopen(target, "we") : stdout;

    if (!out)
        return complain("cannot create %s: %s", target, strerror(errno));
    draw_map(out, map, stats);
    if (out != stdout && (ferror(out) | fclose(out)))
        return complain("cannot write %s: %s", target, strerror(errno));
    return STATUS_OK;
}

static enum status map(const struct arguments *arguments)
{
    const char *target = arguments->count ? arguments->operands[0] : "-";

    if (!arguments->count && isatty(STDOUT_FILENO)) {
        complain("the map is an SVG picture; name a file: ucfs map %s map.svg", arguments->mount);
        return STATUS_USAGE;
    }

    json_t *stats = volume_report(arguments->mount, XATTR_STATS);
    json_t *clusters = stats ? volume_report(arguments->mount, XATTR_MAP) : NULL;
    enum status status = clusters ? save_map(target, clusters, stats) : STATUS_FAILED;

    json_decref(clusters);
    json_decref(stats);
    return status;
}

const struct command map_command = {
    .name = "map",
    .synopsis = "MOUNT [FILE]",
    .summary = "Draw each device's clusters by fill and heat, as SVG",
    .help = "The picture goes to FILE or to standard output. In a browser, point at a cell for\n"
            "its figures.\n\n"
            "Examples:\n"
            "  ucfs map /cache map.svg\n"
            "  ucfs map /cache | rsvg-convert > map.png\n",
    .max_operands = 1,
    .run = map,
};
