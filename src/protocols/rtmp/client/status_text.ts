/** Puts another server's error status into words for an operator. */

const MEANINGS: Readonly<Record<string, string>> = {
  "NetConnection.Connect.Rejected":
    "The other server refused the connection: check the application's name and the login",
  "NetConnection.Connect.InvalidApp": "The other server has no such application",
  "NetConnection.Connect.AppShutdown": "The other server's application is stopping",
  "NetStream.Publish.BadName":
    "The other server refused the stream: its key is wrong, or its name is in use or not allowed",
  "NetStream.Publish.Denied": "The other server does not allow this stream to be published",
  "NetStream.Play.StreamNotFound": "The other server has no such stream",
  "NetStream.Play.Failed": "The other server refused to play the stream",
};
/** The code is the other server's text, and is repeated only if it looks like a code. */
const CODE = /^Net(Connection|Stream)(\.[A-Za-z]{1,40}){1,3}$/;

/** The code follows in brackets, for searching and for programs that look for it. */
export function explainStatus(code: string): string {
  const meaning = Object.hasOwn(MEANINGS, code) ? MEANINGS[code] : "The other server answered with an error";
  return CODE.test(code) ? `${meaning} (${code})` : meaning;
}
