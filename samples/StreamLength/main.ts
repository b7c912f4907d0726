import type { Application } from "afterglow";

// Tells clients how long files are. `getStreamLength` is built in; this adds up a whole playlist:
//   afterglow call rtmp://localhost/StreamLength getStreamLength counter
//   afterglow call rtmp://localhost/StreamLength getPlaylistLength counter counter
export default function (app: Application) {
  app.onConnect((client) => {
    client.writeAccess = [];
    client.expose({
      async getPlaylistLength(...names: unknown[]) {
        let seconds = 0;
        for (const name of names.slice(0, 100)) seconds += await app.stream(String(name)).length();
        return seconds;
      },
    });
  });
}
