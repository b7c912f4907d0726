/* hlsload: low-latency HLS viewers, which share no code with any server that they measure.
 *
 * A viewer does what hls.js does. It loads the multivariant playlist, and then for each of its media playlists, on a
 * connection that it keeps, makes a blocking reload and fetches the new part, over and over. It accepts gzip.
 * rtmpload must be publishing the stream: the delay is read from the stamp of the first frame in a part. Loopback only.
 *
 *   cc -O2 -o hlsload hlsload.c -lz
 *   hlsload PORT PATH SERVER_PID VIEWERS WARM_UP_SECONDS SECONDS
 *
 * Prints one line of JSON. `lost` counts parts that had left the playlist before they were fetched, and `closed` counts
 * connections that ended or were given an error.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

enum { KEPT = 1 << 16, URL = 512, MAGIC = 0x5ca1ab1e, MAX_DELAY_MS = 20000, JOIN_EVERY_NS = 2000000 };
typedef enum { MULTIVARIANT, PLAYLIST, PART } Asked;
/* Follows one media playlist. Of a response it keeps only the start; the kernel discards the rest uncopied. */
typedef struct {
  int fd;
  Asked asked;
  long sequence, part, got, head_size, total;
  char playlist[URL], response[KEPT + 1];
} Follower;

static int port, poller, measuring, closed, lost;
static uint64_t requests, bytes, delays[MAX_DELAY_MS];

static uint64_t now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000ull + t.tv_nsec;
}
static void drop(Follower *f) { close(f->fd); closed++; }
static void ask(Follower *f, Asked asked, const char *url) {
  char request[2 * URL + 200];
  int size = snprintf(request, sizeof request, "GET %s HTTP/1.1\r\nHost: 127.0.0.1:%d\r\nUser-Agent: hlsload\r\n"
                      "Accept: */*\r\nAccept-Encoding: gzip\r\n\r\n", url, port);
  f->asked = asked;
  f->got = f->head_size = f->total = 0;
  if (send(f->fd, request, size, MSG_NOSIGNAL) != size) drop(f);
}
static Follower *open_follower(void) {
  Follower *f = calloc(1, sizeof *f);
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  f->fd = socket(AF_INET, SOCK_STREAM, 0);
  f->sequence = -1;
  setsockopt(f->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  if (connect(f->fd, (struct sockaddr *)&address, sizeof address)) { perror("hlsload"); exit(2); }
  epoll_ctl(poller, EPOLL_CTL_ADD, f->fd, &(struct epoll_event){.events = EPOLLIN, .data.ptr = f});
  return f;
}
/* Resolves a relative link, which ends at a quote or with its line. */
static void resolve(char *url, const char *base, const char *link) {
  const char *slash = memrchr(base, '/', strcspn(base, "?"));
  snprintf(url, URL, "%.*s%.*s", (int)(slash + 1 - base), base, (int)strcspn(link, "\"\r\n"), link);
}
static void reload(Follower *f) {
  char url[2 * URL];
  snprintf(url, sizeof url, "%s%c_HLS_msn=%ld&_HLS_part=%ld", f->playlist, strchr(f->playlist, '?') ? '&' : '?', f->sequence, f->part);
  ask(f, PLAYLIST, f->sequence < 0 ? f->playlist : url);
}
static void on_multivariant(Follower *f, char *text) {
  char base[URL];
  strcpy(base, f->playlist);
  for (char *line; (line = strsep(&text, "\n"));) {
    char *link = !strncmp(line, "#EXT-X-MEDIA:", 13) ? strstr(line, "URI=\"") : NULL;
    if (!link && (!*line || *line == '#')) continue;
    Follower *follower = link ? open_follower() : f;
    resolve(follower->playlist, base, link ? link + 5 : line);
    reload(follower);
  }
}
/* Fetches the first part that is at or after the one wanted. The first time, it only learns where the playlist ends. */
static void on_playlist(Follower *f, char *text) {
  long sequence = 0, part = 0;
  int is_wanted_next = 0;
  for (char *line; (line = strsep(&text, "\n"));) {
    if (!strncmp(line, "#EXT-X-MEDIA-SEQUENCE:", 22)) sequence = atol(line + 22);
    else if (*line && *line != '#') { is_wanted_next = sequence == f->sequence && part == f->part; sequence++; part = 0; }
    else if (!strncmp(line, "#EXT-X-PART:", 12)) {
      if (f->sequence < 0 || sequence < f->sequence || (sequence == f->sequence && part < f->part)) { part++; continue; }
      if (measuring && !is_wanted_next && (sequence != f->sequence || part != f->part)) lost++;
      char url[URL];
      resolve(url, f->playlist, strstr(line, "URI=\"") + 5);
      const char *next_part = strstr(text, "#EXT-X-PART:"), *segment_end = strstr(text, "#EXTINF:");
      int ends_segment = segment_end && (!next_part || segment_end < next_part);
      f->sequence = sequence + ends_segment;
      f->part = ends_segment ? 0 : part + 1;
      return ask(f, PART, url);
    }
  }
  f->sequence = sequence;
  f->part = part;
  reload(f);
}
static void on_part(Follower *f, const char *body, long size) {
  uint32_t stamp[4] = {MAGIC};
  const char *at = measuring ? memmem(body, size - sizeof stamp, stamp, 4) : NULL;
  if (at) {
    memcpy(stamp, at, sizeof stamp);
    uint64_t delay_ms = (now() - ((uint64_t)stamp[2] << 32 | stamp[3])) / 1000000;
    delays[delay_ms < MAX_DELAY_MS ? delay_ms : MAX_DELAY_MS - 1]++;
  }
  reload(f);
}
static char *header(Follower *f, const char *text) { return memmem(f->response, f->head_size, text, strlen(text)); }
/* Joins the chunks of a body in place, as far as they have been kept, and gives their size. */
static long unchunk(char *body, const char *end) {
  char *to = body;
  for (char *from = body; from < end;) {
    long size = strtol(from, &from, 16);
    if ((from += 2) + size > end) size = end - from;
    if (size <= 0) break;
    to = (char *)memmove(to, from, size) + size;
    from += size + 2;
  }
  return to - body;
}
static void on_response(Follower *f) {
  static char text[1 << 18];
  static z_stream gzip;
  char *body = f->response + f->head_size;
  long size = (f->got < KEPT ? f->got : KEPT) - f->head_size;
  if (atoi(f->response + 9) != 200) return drop(f);
  if (measuring) { requests++; bytes += f->got; }
  if (f->asked == PART) return on_part(f, body, size < 16 ? 16 : size);
  if (f->total < 0) size = unchunk(body, body + size);
  if (header(f, "Content-Encoding: gzip")) {
    if (gzip.state) inflateReset(&gzip); else inflateInit2(&gzip, 16 + MAX_WBITS);
    gzip.next_in = (Bytef *)body, gzip.avail_in = size, gzip.next_out = (Bytef *)text, gzip.avail_out = sizeof text - 1;
    if (inflate(&gzip, Z_FINISH) != Z_STREAM_END) return drop(f);
    size = gzip.total_out;
  } else memcpy(text, body, size);
  text[size] = 0;
  (f->asked == PLAYLIST ? on_playlist : on_multivariant)(f, text);
}
static void on_readable(Follower *f) {
  static char spill[1 << 19];
  /* A chunked body has no length, so its end has to be read. */
  int is_kept = f->got < KEPT, flags = MSG_DONTWAIT | (is_kept || f->total < 0 ? 0 : MSG_TRUNC);
  char *into = is_kept ? f->response + f->got : spill;
  long n = recv(f->fd, into, is_kept ? KEPT - f->got : sizeof spill, flags);
  if (n <= 0) return drop(f);
  f->got += n;
  if (!f->head_size) {
    char *end = memmem(f->response, f->got, "\r\n\r\n", 4), *length;
    if (!end) return;
    f->head_size = end + 4 - f->response;
    f->total = (length = header(f, "Content-Length: ")) ? f->head_size + atol(length + 16) : -1;
  }
  if (f->total < 0 ? n >= 5 && !memcmp(into + n - 5, "0\r\n\r\n", 5) : f->got >= f->total) on_response(f);
}
static void run_for(uint64_t ns) {
  struct epoll_event events[256];
  for (uint64_t end = now() + ns; now() < end;)
    for (int i = 0, n = epoll_wait(poller, events, 256, 1); i < n; i++) on_readable(events[i].data.ptr);
}
static void read_usage(const char *pid, double *cpu_seconds, double *megabytes) {
  char path[64], line[1024];
  long user, system, pages;
  snprintf(path, sizeof path, "/proc/%s/stat", pid);
  FILE *file = fopen(path, "r");
  if (!file || !fgets(line, sizeof line, file)) { perror("hlsload"); exit(2); }
  fclose(file);
  sscanf(strrchr(line, ')'), ") %*c %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %ld %ld %*s %*s %*s %*s %*s %*s %*s %*s %ld", &user, &system, &pages);
  *cpu_seconds = (double)(user + system) / sysconf(_SC_CLK_TCK);
  *megabytes = pages * (double)getpagesize() / 1e6;
}
static int percentile_ms(double share) {
  uint64_t total = 0, seen = 0;
  for (int i = 0; i < MAX_DELAY_MS; i++) total += delays[i];
  for (int i = 0; total && i < MAX_DELAY_MS; i++) if ((seen += delays[i]) >= total * share) return i;
  return -1;
}

int main(int argc, char **argv) {
  if (argc != 7) { fputs("hlsload: see the comment at the top of hlsload.c\n", stderr); return 2; }
  int viewers = atoi(argv[4]);
  double seconds = atof(argv[6]), cpu_before, cpu_after, megabytes;
  port = atoi(argv[1]);
  poller = epoll_create1(0);
  for (int i = 0; i < viewers; i++) {
    Follower *f = open_follower();
    snprintf(f->playlist, URL, "%s", argv[2]);
    ask(f, MULTIVARIANT, f->playlist);
    run_for(JOIN_EVERY_NS);
  }
  run_for(atof(argv[5]) * 1e9);
  read_usage(argv[3], &cpu_before, &megabytes);
  measuring = 1;
  run_for(seconds * 1e9);
  read_usage(argv[3], &cpu_after, &megabytes);
  printf("{\"closed\":%d,\"lost\":%d,\"requests\":%.0f,\"mbps\":%.0f,\"cpu_pct\":%.1f,\"rss_mb\":%.0f,\"p50_ms\":%d,\"p99_ms\":%d}\n",
         closed, lost, requests / seconds, bytes * 8 / seconds / 1e6, (cpu_after - cpu_before) / seconds * 100, megabytes,
         percentile_ms(.5), percentile_ms(.99));
}
