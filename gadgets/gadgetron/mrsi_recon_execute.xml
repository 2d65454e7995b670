<?xml version="1.0" encoding="UTF-8"?>
<!-- Gadgetron starts mrsi-recon for each scan. Its python needs mrsi-recon[gadgetron]. -->
<configuration>
  <version>2</version>
  <readers>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>AcquisitionReader</classname>
    </reader>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>WaveformReader</classname>
    </reader>
  </readers>
  <writers>
    <writer>
      <dll>gadgetron_core_writers</dll>
      <classname>ImageWriter</classname>
    </writer>
  </writers>
  <stream>
    <!-- Put no accumulating gadget in front: mrsi-recon takes single acquisitions. -->
    <external>
      <execute type="python" name="gadgets.gadgetron" target="reconstruct"/>
      <configuration>
        <!-- Settings go here, as in <property name="rank" value="8"/> -->
      </configuration>
    </external>
  </stream>
</configuration>
