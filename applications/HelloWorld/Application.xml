<!-- It admits everyone, so it lets nobody store anything. -->
<Application>
  <StreamManager>
    <AllowRecord>false</AllowRecord>
  </StreamManager>
  <SharedObjManager>
    <ClientAccess>false</ClientAccess>
  </SharedObjManager>
</Application>
