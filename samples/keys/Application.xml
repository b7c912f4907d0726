<Application>
  <SharedObjManager>
    <ClientAccess>false</ClientAccess>
  </SharedObjManager>
</Application>
