import type { Application } from "afterglow";

// Try it: afterglow call rtmp://localhost/HelloWorld serverHelloMsg '"World"'
export default function (app: Application) {
  app.onConnect((client) => {
    client.expose({
      serverHelloMsg: (name: string) => `Hello, ${name}!`,
    });
  });
}
