<!-- Streams part and meet on a lane each, or by zipper, so that the bridges are the only bottlenecks. -->
<connections>
    <connection from="in" to="south-bypass" fromLane="0" toLane="0"/>
    <connection from="in" to="west" fromLane="1" toLane="0"/>
    <connection from="south-bypass" to="east" fromLane="0" toLane="0"/>
    <connection from="shortcut" to="east" fromLane="0" toLane="0"/>
    <connection from="east" to="east-bridge" fromLane="0" toLane="0"/>
    <connection from="east-bridge" to="out" fromLane="0" toLane="0"/>
    <connection from="north-bypass" to="out" fromLane="0" toLane="1"/>
</connections>
