<!-- For the whole server. `afterglow check` validates this folder; the manual's "Settings" lists every element. -->
<Root>
  <Server>
    <!-- An Application.xml may override these, unless they have override="no". -->
    <Security>
      <!-- Publishing needs ?key= and the key in secrets/keys.json, unless the application has a gate of its own. -->
      <PublishKey>true</PublishKey>
      <!-- This machine needs no key. Set it to false behind a proxy, where every client seems to be this machine. -->
      <TrustLoopback>true</TrustLoopback>
      <!-- Playing needs a URL from `afterglow sign`. -->
      <SignedPlay>false</SignedPlay>
      <!-- <Publish><Allow>192.0.2.0/24, localhost</Allow></Publish> -->
    </Security>

    <!-- The ports for browsers: <WebServer><HostPort>:8080,-8443</HostPort></WebServer> -->

    <!-- The port of all WebRTC media, UDP and TCP. Without it there is no WebRTC. -->
    <WebRTC>
      <HostPort>:8189</HostPort>
    </WebRTC>
  </Server>
</Root>
