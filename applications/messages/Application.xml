<!-- A sample that needs no handler. Recording needs the publish key. Delete this folder to turn it off. -->
<Application>
  <StreamManager>
    <AllowRecord>true</AllowRecord>
  </StreamManager>
  <SharedObjManager>
    <ClientAccess>false</ClientAccess>
  </SharedObjManager>
</Application>
