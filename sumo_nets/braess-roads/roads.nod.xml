<nodes>
    <node id="home" x="-300" y="0"/>
    <node id="1" x="0" y="0"/>
    <node id="2a" x="1500" y="700"/>
    <node id="2" x="1600" y="700"/>
    <node id="3" x="1600" y="-700" type="zipper"/>
    <node id="4a" x="3100" y="0"/>
    <node id="4" x="3200" y="0"/>
    <node id="work" x="3500" y="0"/>
</nodes>
