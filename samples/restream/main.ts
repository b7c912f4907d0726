import type { Application } from "afterglow";

// Checks the key, records, restreams, and shows a slate when the encoder drops.
// Fill in Application.xml, and start the server with --allow-net=HOST for the destination.
// Publish to rtmp://localhost/restream/KEY, and play rtmp://localhost/restream/show.
export default function (app: Application) {
  const { key, destination } = app.settings;
  if (!key || !destination) throw new Error("Set key and destination in Application.xml");

  // This gate takes the place of the server's publish key.
  app.onPublish((client, stream) => {
    if (stream.name !== key) return client.reject("Wrong stream key");
    stream.rename("show");
  });

  app.onLive((stream) => {
    stream.record({ append: true });
    stream.fallback("slate");
    stream.pushTo(destination).onChange(({ state, error }) => console.log(`Restream ${state}`, error ?? ""));
  });
}
