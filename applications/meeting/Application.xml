<!-- A sample. Joining a room needs the publish key, as any publishing does. Delete this folder to turn it off. -->
<Application>
  <StreamManager>
    <AllowRecord>false</AllowRecord>
  </StreamManager>
</Application>
