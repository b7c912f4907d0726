import type { Application } from "afterglow";

// Plays its two files as they are, and a channel that loops them:
//   ffplay rtmp://localhost/Streams/counter
//   ffplay rtmp://localhost/Streams/channel
export default function (app: Application) {
  app.stream("channel").play(["bars", { name: "counter", startSeconds: 1 }], { loop: true });

  app.onConnect((client) => {
    client.writeAccess = [];
  });
}
