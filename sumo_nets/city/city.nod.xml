<nodes>
    <node id="A1" x="0" y="0" type="priority"/>
    <node id="A2" x="0" y="250" type="traffic_light"/>
    <node id="A3" x="0" y="500" type="priority"/>
    <node id="B1" x="400" y="0" type="traffic_light"/>
    <node id="B2" x="400" y="250" type="traffic_light"/>
    <node id="B3" x="400" y="500" type="traffic_light"/>
    <node id="C1" x="800" y="0" type="traffic_light"/>
    <node id="C2" x="800" y="250" type="traffic_light"/>
    <node id="C3" x="800" y="500" type="traffic_light"/>
    <node id="D1" x="1200" y="0" type="priority"/>
    <node id="D2" x="1200" y="250" type="traffic_light"/>
    <node id="D3" x="1200" y="500" type="priority"/>
    <node id="west" x="-300" y="250"/>
    <node id="east" x="1500" y="250"/>
    <node id="south" x="400" y="-250"/>
    <node id="north" x="800" y="750"/>
</nodes>
